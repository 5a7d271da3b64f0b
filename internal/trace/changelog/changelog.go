// Package changelog is the list of the files that a traced run has changed so far.
//
// The tracer adds each path to a file before the command can alter what is there. So another run that has read its own
// outputs, and then finds none of them in the list, knows that it has not read this run's work.
package changelog

import (
	"os"
	"strings"
)

// Writer adds to the list in the file at Path, which must exist. With no Path it does nothing.
type Writer struct {
	Path string
	file *os.File
}

// Add appends a path to the list. A failure is ignored: other runs then miss this change, as they miss a change by any
// untraced process.
func (w *Writer) Add(path string) {
	if w.file == nil && w.Path != "" {
		w.file, _ = os.OpenFile(w.Path, os.O_WRONLY|os.O_APPEND, 0)
	}
	if w.file != nil {
		_, _ = w.file.WriteString(path + "\x00")
	}
}

// Close ends the list. A later Add does nothing.
func (w *Writer) Close() {
	if w.file != nil {
		_ = w.file.Close()
	}
	*w = Writer{}
}

// Read returns the paths that are listed in file. It returns none if the file can't be read.
func Read(file string) []string {
	text, _ := os.ReadFile(file)
	paths := strings.Split(string(text), "\x00")
	return paths[:len(paths)-1] // The last is empty, or is still being written.
}
