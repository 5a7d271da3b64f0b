package evidence

import (
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/digest"
)

func TestEnvironment(t *testing.T) {
	got := SplitEnvironment([]string{"SHLVL=2", "CI=true", "CI_JOB_ID=1", "CI_SKIP=1", "VSCODE_IPC_HOOK_CLI=x", "BUILD_TYPE=debug", "CC=gcc", "KONSOLE_DBUS_WINDOW=1", "MY_ID=7", "PWDX=1", "EMPTY=", "CARGO_MAKEFLAGS=k -j2"}, []string{"MY_*", "CI_SKIP"})
	want := Environment{Keyed: []string{"CI=true", "BUILD_TYPE=debug", "CC=gcc", "PWDX=1", "EMPTY=", "CARGO_MAKEFLAGS=k"}, Incidental: []string{"CI_JOB_ID=1"}, Ignored: []string{"CI_SKIP", "MY_ID"}, ignore: got.ignore}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestVariablesAreDocumented(t *testing.T) {
	page, err := os.ReadFile("../../../docs/trace.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := strings.FieldsFunc(string(page), func(r rune) bool { return strings.ContainsRune(" \n`", r) })
	for name := range strings.FieldsSeq(noise + incidental) {
		if !slices.Contains(documented, name) {
			t.Errorf("docs/trace.md doesn't list %s", name)
		}
	}
}

// Remembered scans and stored traces lack a new name. If this fails, raise scanVersion and trace.Current.
func TestTheIncidentalVariablesArePinned(t *testing.T) {
	if got, want := digest.OfString(strings.Join(strings.Fields(incidental), " ")).String()[:16], "2e7a73480abc9a3d"; got != want {
		t.Errorf("the incidental variables are %s, want %s", got, want)
	}
}
