package proc

import "bytes"

// MaxInterpreterLine is how much of a script the kernel reads to find its interpreter.
const MaxInterpreterLine = 256

// InterpreterLine returns the rest of a script's #! line, given the script's first bytes. It reports
// false if they don't start with #!.
func InterpreterLine(head []byte) (string, bool) {
	line, found := bytes.CutPrefix(head, []byte("#!"))
	if !found {
		return "", false
	}
	if end := bytes.IndexAny(line, "\n\x00"); end >= 0 {
		line = line[:end]
	}
	return string(bytes.Trim(line, " \t")), true
}

// MaxInterpreters is the kernel's limit on a chain of scripts that each name another as their interpreter.
const MaxInterpreters = 6
