"""Tables and files, in the forms that evaluation, training, figures and the command line share."""
