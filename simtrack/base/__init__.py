"""What every part uses: array types, errors, text, copies and compilation."""
