package config

import "io/fs"

// planted is false on Windows, where each user has a temporary directory.
func planted(string, fs.FileInfo) bool { return false }
