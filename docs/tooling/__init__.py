"""What builds the manual: its site, its figures and the generated parts of its pages."""
