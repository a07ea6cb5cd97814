"""What each rule of the workflow does, in a module for each rule file: files in, files out."""
