"""report.html: one self-contained page on which a geodesist can sign off a release."""
