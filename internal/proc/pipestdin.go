package proc

import "os"

// PipeStdin is the reading end of a pipe that the caller fills. It is not watched.
func PipeStdin(r *os.File) *Stdin { return &Stdin{file: r} }
