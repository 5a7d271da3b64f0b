package config

import "io/fs"

// isUntrusted always reports false on Windows, where users don't share a temporary directory.
func isUntrusted(string, fs.FileInfo) bool { return false }
