"""Control barrier functions (CBFs), one a file, and the rows that they add to the tick's QP."""
