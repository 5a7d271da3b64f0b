package makeflags

import (
	"slices"
	"testing"
)

func TestOnlyJobOptionsGo(t *testing.T) {
	for flags, want := range map[string]string{
		"":                          "",
		" -j2 --jobserver-auth=3,4": "",
		"n -j -l2.5 --jobs=3 --jobserver-fds=3,4 -O": "n -O",
		"ks\t-j8 --no-print-directory":               "ks --no-print-directory",
		`s --jobserver-auth=fifo:/a\ b -- X=a  -j`:   `s -- X=a  -j`,
		`-- X=a -j3`:   `-- X=a -j3`,
		`-Ia\ -j3 -I\`: `-Ia\ -j3 -I\`,
	} {
		for _, name := range []string{"MAKEFLAGS=", "MFLAGS=", "CARGO_MAKEFLAGS="} {
			env := []string{name + flags, "OTHER=" + flags}
			if got := WithoutJobs(env); !slices.Equal(got, []string{name + want, "OTHER=" + flags}) || env[0] != name+flags {
				t.Errorf("%q became %q, want %q", env, got, want)
			}
		}
	}
}

func TestFIFOs(t *testing.T) {
	env := map[string]string{
		"MAKEFLAGS":       `-j2 --jobserver-auth=fifo:/a\ b\\c -- X=1 --jobserver-auth=fifo:/variable`,
		"MFLAGS":          "--jobserver-auth=3,4",
		"CARGO_MAKEFLAGS": "-j --jobserver-auth=fifo:/cargo",
	}
	if got := FIFOs(func(name string) string { return env[name] }); !slices.Equal(got, []string{`/a b\c`, "/cargo"}) {
		t.Errorf("got %q", got)
	}
}
