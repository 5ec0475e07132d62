"""Running a function of a whole sample while only one block of its rows is worked on."""
