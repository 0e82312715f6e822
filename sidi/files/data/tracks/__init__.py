"""The tracks of a microscope, from the files of tracking programs."""
