package proc

import "bytes"

// MaxInterpreterLine is how much of a script the kernel reads to find its interpreter.
const MaxInterpreterLine = 256

// InterpreterLine returns what follows the #! of a script that begins with head, and whether there is one.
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
