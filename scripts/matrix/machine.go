//go:build linux

package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/cachier-cli/cachier/scripts/internal/rig"
)

// machine is a computer on which a project is built. A project has two, which have the same tools and share only a remote.
type machine struct {
	dir, home string   // dir is the checkout
	own       string   // This directory has the machine's cache, and its copies of the repository and the packages.
	variables []string // They are added to, or replace, those that every machine has.
	account
}

// account is how a machine's programs are started. The zero value starts them as the matrix itself was started.
type account struct {
	enter []string // These words go before each command.
	uid   int      // It is zero if the user is the matrix's own.
}

const otherUID = 65534

func firstMachine(top string) machine {
	return machine{dir: top + "/project", home: top + "/home", own: top + "/first", variables: []string{
		"USER=first", "LOGNAME=first", "TERM=xterm",
		"AWS_ACCESS_KEY_ID=first-key", "AWS_SECRET_ACCESS_KEY=first-secret", "PGUSER=first", "PGPASSWORD=first-password",
	}}
}

// otherMachine has its checkout inside its home, which the first has not. The projects have a src of their own too.
func otherMachine(top string, as account) machine {
	home := top + "/users/second"
	return machine{dir: home + "/src/team/a-checkout-with-a-longer-name", home: home, own: top + "/second", account: as, variables: []string{
		"USER=second", "LOGNAME=second", "TERM=tmux-256color", "COLORTERM=truecolor",
		"AWS_ACCESS_KEY_ID=second-key", "AWS_SECRET_ACCESS_KEY=second-secret", "AWS_PROFILE=second-profile",
		"PGUSER=second", "PGPASSWORD=second-password", "PGAPPNAME=second-application",
		"PATH=" + strings.Join([]string{home + "/bin", binDir(), os.Getenv("PATH"), top + "/second/bin"}, ":"),
	}}
}

func binDir() string { return rig.Must(filepath.Abs(*bin)) }

func rustupHome() string {
	return cmp.Or(os.Getenv("RUSTUP_HOME"), rig.Must(os.UserHomeDir())+"/.rustup")
}

// take gives the paths, and all below them, to the account's user.
func (a account) take(paths ...string) {
	if a.uid != 0 {
		mustRun(slices.Concat([]string{"chown", "-R", fmt.Sprintf("%d:%[1]d", a.uid)}, paths)...)
	}
}

func mustRun(words ...string) {
	out, err := exec.Command(words[0], words[1:]...).CombinedOutput()
	if err != nil {
		rig.Failf("%s: %v: %s", words[0], err, strings.TrimSpace(string(out)))
	}
}

// otherAccount makes the other machine's account, whose files go in dir. It also says what that can't have here.
func otherAccount(dir string) (a account, lacks string) {
	const both = "another uid and another ld.so.cache"
	if os.Geteuid() != 0 {
		return a, both + ", because the matrix isn't run as root"
	}
	id := strconv.Itoa(otherUID)
	become := []string{"setpriv", "--reuid", id, "--regid", id, "--clear-groups"}
	private := []string{"unshare", "--mount", "--propagation", "private", "sh", "-ec"}
	hidden := hiddenTools()
	if err := rig.Try(func() { mustRun(append(private, `mount -n -t tmpfs none "$0"`, dir)...) }); err != nil {
		if len(hidden) > 0 {
			return a, fmt.Sprintf("%s, because only root can reach %s and there is no private mount (%v)", both, hidden[0], err)
		}
		return account{become, otherUID}, fmt.Sprintf("another ld.so.cache, because there is no private mount (%v)", err)
	}

	// Whatever cache it is told to write, ldconfig also writes one in /var/cache.
	mustRun(append(private, `cd "$0"; mkdir lib view
		gcc -shared -Wl,-soname,libonemore.so.1 -o lib/libonemore.so.1 -x c /dev/null
		mount -n -t tmpfs none /var/cache
		/sbin/ldconfig -X -i -C "$0/ld.so.cache" "$0/lib"`, dir)...)
	script := `mount -n --bind "$0/ld.so.cache" /etc/ld.so.cache` + "\n" + reveal(hidden) + `exec "$@"`
	a = account{slices.Concat(private, []string{script, dir}, become), otherUID}
	mustRun(slices.Concat(a.enter, []string{"sh", "-ec", `[ "$(id -u)" = ` + id + ` ]; /sbin/ldconfig -p | grep -q libonemore`})...)
	return a, ""
}

// hiddenTools returns, in order, the directories that hold tools and whose parent another user can't search.
func hiddenTools() (hidden []string) {
	for _, dir := range append(filepath.SplitList(os.Getenv("PATH")), binDir(), rustupHome()) {
		dir, err := filepath.EvalSymlinks(dir)
		if err != nil || !filepath.IsAbs(dir) {
			continue
		}
		for ; dir != "/"; dir = filepath.Dir(dir) {
			if rig.Must(os.Stat(filepath.Dir(dir))).Mode()&0o001 == 0 {
				hidden = append(hidden, dir)
			}
		}
	}
	slices.Sort(hidden)
	return slices.Compact(hidden)
}

// reveal returns shell text for a private mount namespace. It covers each parent of the hidden directories with one that
// anyone can search, and that has only those, read-only. It puts each together in $0/view.
func reveal(hidden []string) (script string) {
	quote := func(path string) string { return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'" }
	var covered []string
	for _, dir := range hidden {
		parent := filepath.Dir(dir)
		if slices.Contains(covered, parent) {
			continue
		}
		covered = append(covered, parent)
		script += `mount -n -t tmpfs -o mode=755 none "$0/view"` + "\n"
		for _, sibling := range hidden {
			if filepath.Dir(sibling) == parent {
				script += fmt.Sprintf("mount -n --rbind -o ro,X-mount.mkdir %s \"$0\"/view/%s\n", quote(sibling), quote(filepath.Base(sibling)))
			}
		}
		script += `mount -n --move "$0/view" ` + quote(parent) + "\n"
	}
	return script
}
