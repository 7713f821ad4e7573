"""The search among grants: ``space`` lists them, ``screen`` ranks them, and ``search`` decodes."""
