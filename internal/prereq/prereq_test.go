package prereq

import "testing"

type outcome string

func (o *outcome) Skip(...any)  { *o = "skipped" }
func (o *outcome) Fatal(...any) { *o = "failed" }

func TestAMissingProgramFailsOnlyInCI(t *testing.T) {
	for ci, want := range map[string]outcome{"": "skipped", "false": "skipped", "true": "failed", "1": "failed"} {
		t.Setenv("CI", ci)
		var got outcome
		if Program(&got, "no-such-program"); got != want {
			t.Errorf("with CI=%s the test %s, want %s", ci, got, want)
		}
	}
}
