package proc

import "fmt"

// Run runs c to its end, passing its output on as it comes. An error means that the command did not
// start. It is a *StartError if the command is at fault. Any other error means that we lacked a
// resource, such as a descriptor, and Exec may still be able to run the command.
func Run(c Command) (Result, error) {
	in, err := c.stdin().open()
	if err != nil {
		return Result{}, fmt.Errorf("open stdin: %w", err)
	}
	result, err := run(c, in.file)
	in.finish(&result)
	return result, err
}

// runUncached is Exec for the cases in which the command can't replace this process.
func runUncached(c Command) (Exit, error) {
	result, err := Run(c)
	if err != nil {
		return Exit{}, err
	}
	return result.Exit, result.WriteErr
}
