"""Binary files of named arrays, which may be damaged."""
