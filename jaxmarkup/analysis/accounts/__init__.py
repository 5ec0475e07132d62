"""From a file of firms' accounts to markups, for a user who has not chosen a method."""
