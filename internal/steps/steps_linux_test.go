package steps

import (
	"reflect"
	"testing"

	"github.com/cachier-cli/cachier/internal/config"
	"github.com/cachier-cli/cachier/internal/fsys"
)

func TestOptionsForAStepMeanWhatTheyMeantToTheBuild(t *testing.T) {
	top := fsys.Real(t.TempDir())
	from := top + "/build"
	// options has paths that lead to the build's directory by way.
	options := func(way string) config.Settings {
		return config.Settings{
			Inputs: []string{way + "src", "!" + way + "src/old", "/abs"}, OptionalInputs: []string{way + "*.h"},
			Excludes: []string{"any-depth", way + "logs/today"},
		}
	}
	for dir, want := range map[string]config.Settings{
		from:          options(""),
		from + "/lib": options("../"),
		top:           options("build/"),
	} {
		given := options("")
		given.Shell, given.NoStdin, given.PTY, given.PureEnv = "make", true, true, true
		if got := optionsFor(given, from, dir); !reflect.DeepEqual(*got, want) {
			t.Errorf("in %s:\n got %+v\nwant %+v", dir, *got, want)
		}
	}
}
