"""Reduction of saddle points and other operators that are not coercive."""
