"""What a user works on: methods, runs and exports. No Qt."""
