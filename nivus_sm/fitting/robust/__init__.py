"""The robust route: lambda from what the user knows, and then either formula suffices."""
