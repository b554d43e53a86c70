"""The one way in for users' data: tables to numbers, and numbers to ranks."""
