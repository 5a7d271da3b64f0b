package proc

import "testing"

// A device gives no sign of being read, so any run on one may have.
func TestADeviceCountsAsTaken(t *testing.T) {
	result, _ := runOn(t, InheritStdin(openFile(t, "/dev/zero")), "true")
	equal(t, "taken", result.StdinTaken, true)
}
