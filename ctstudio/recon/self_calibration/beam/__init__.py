"""Estimating what needs a rough image: the beam's filtration and bowtie, a changed beam, and metal."""
