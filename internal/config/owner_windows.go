package config

import "io/fs"

// isUntrusted is false on Windows, where each user has a temporary directory.
func isUntrusted(string, fs.FileInfo) bool { return false }
