//go:build !linux

package config

// memoryDir returns "": macOS and Windows mount no RAM filesystem.
func memoryDir() string { return "" }
