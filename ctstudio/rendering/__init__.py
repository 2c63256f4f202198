"""3-D pictures by VTK, drawn off screen in a child process."""
