"""The files that hold integrals and rules, in the spellings of Reduze, Kira and the algebra systems."""
