//go:build unix

package keying

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/pattern"
	"github.com/cachier-cli/cachier/internal/prereq"
)

func elsewhere(t *testing.T) (string, pattern.Place) {
	dir := fsys.Real(t.TempDir())
	return dir, pattern.At(dir, "", "", false)
}

func TestArgumentsAreFoundFromTheCallsDirectory(t *testing.T) {
	dir, place := elsewhere(t)
	write(t, dir+"/deep/er/x", "")
	must(t, os.Symlink("deep/er", dir+"/link"))
	for word, file := range map[string]string{"a": "a", "--config=b": "b", "link/../c": "deep/c"} {
		call := Call{Place: place, Args: []string{"program", word}}
		absent := compute(t, call)
		write(t, dir+"/"+file, "one")
		if absent.Recheck(hasher) == nil {
			t.Errorf("%s: making the file during the run went unseen", word)
		}
		before := compute(t, call)
		write(t, dir+"/"+file, "two")
		if compute(t, call).Key == before.Key {
			t.Errorf("%s: the file is not in the key", word)
		}
	}
}

func TestArgumentThatOnlyTheCommandReachesGivesNoKey(t *testing.T) {
	dir, _ := elsewhere(t)
	long := strings.Repeat(strings.Repeat("d", 200)+"/", 21) + "file"
	root, err := os.OpenRoot(dir)
	must(t, err)
	defer root.Close()
	call := Call{Place: pattern.At(dir, "", "", false), Args: []string{"program", long}}
	before := compute(t, call)
	must(t, root.MkdirAll(long, 0o755))
	if _, err := Compute(&call, hasher); err == nil || before.Recheck(hasher) == nil {
		t.Error("a file whose absolute path is too long passed for absent")
	}

	write(t, dir+"/work/file", "")
	must(t, os.Chmod(dir, 0))
	defer func() { must(t, os.Chmod(dir, 0o700)) }()
	call = Call{Place: pattern.At(dir+"/work", "", "", false), Args: []string{"program", "file"}}
	if s, err := Compute(&call, hasher); err == nil && len(s.inputs) == 0 { // root does reach it
		t.Error("a file below a closed directory is not in the key")
	}
}

func TestGitGetsTheCallsEnvironment(t *testing.T) {
	prereq.Program(t, "git")
	dir, place := elsewhere(t)
	must(t, exec.Command("git", "init", "-q", dir).Run())
	write(t, dir+"/config/git/ignore", "*.log\n")
	write(t, dir+"/src/a.c", "")
	call := Call{Place: place, Inputs: []string{"src"}, Gitignore: true, Environ: []string{"XDG_CONFIG_HOME=" + dir + "/config"}}
	before := compute(t, call)
	write(t, dir+"/src/a.log", "")
	if compute(t, call).Key != before.Key {
		t.Error("the call's own list of ignored files was not used")
	}
}

func TestPWDCountsOnlyIfItLeadsToTheDirectory(t *testing.T) {
	dir, _ := elsewhere(t)
	must(t, os.Symlink(".", dir+"/link"))
	for pwd, want := range map[string]string{dir + "/link": dir + "/link", dir + "/link/": dir, dir + "/gone": dir, "/": dir, ".": dir, "": dir} {
		if got := pattern.At(dir, pwd, "", false).Logical; got != want {
			t.Errorf("PWD=%s: got %s, want %s", pwd, got, want)
		}
	}
}
