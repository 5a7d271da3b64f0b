package proc

import "fmt"

// Run runs c to its end, passing its output on as it comes. An error means that
// the command did not start: it is a *StartError if the command is at fault,
// and otherwise we lacked something, such as a descriptor, that Exec won't need.
func Run(c Command) (Result, error) {
	in, err := c.stdin().open()
	if err != nil {
		return Result{}, fmt.Errorf("open stdin: %w", err)
	}
	result, err := run(c, in.file)
	in.finish(&result)
	return result, err
}

func runUncached(c Command) (Exit, error) {
	result, err := Run(c)
	if err != nil {
		return Exit{}, err
	}
	return result.Exit, result.WriteErr
}
