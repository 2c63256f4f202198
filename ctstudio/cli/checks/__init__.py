"""The checks of ``ctstudio self-test``. Each loads its own libraries, so that a lost one fails that check alone."""
