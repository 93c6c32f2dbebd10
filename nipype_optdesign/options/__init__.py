"""Every option, declared once. Flags, Nipype traits and the reference are made from these."""
