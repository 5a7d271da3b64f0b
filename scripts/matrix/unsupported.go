//go:build !linux

package main

import "log"

func main() { log.Fatal("matrix: tracing needs Linux") }
