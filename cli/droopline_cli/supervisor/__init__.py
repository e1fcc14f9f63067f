"""What `droopline up` is made of: the embedded broker, child processes and the live status."""
