//go:build !linux

// Contain runs a command as a default Docker container would. It needs Linux.
package main

import "log"

func main() { log.Fatal("contain needs Linux") }
