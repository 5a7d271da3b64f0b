package cmd

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/cachier-cli/cachier/internal/cache"
	"github.com/cachier-cli/cachier/internal/fsys"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/proc"
	"github.com/cachier-cli/cachier/internal/upkeep"
)

// stdioName is the file name that stands for stdin or stdout.
const stdioName = "-"

type movedReport struct {
	Entries int   `json:"entries"`
	Skipped int   `json:"skipped"`
	Bytes   int64 `json:"bytes"`
}

func movedText(verb string, m upkeep.Moved) string {
	text := fmt.Sprintf("%s %s (%s)", verb, entryCount(m.Entries), size(m.Bytes))
	if m.Skipped > 0 {
		text += ", skipped " + count(m.Skipped)
	}
	return text
}

func (p *program) printMoved(verb string, m upkeep.Moved) error {
	return p.report(movedReport{m.Entries, m.Skipped, m.Bytes}, movedText(verb, m))
}

func (p *program) exportCommand() *cobra.Command {
	c := &cobra.Command{
		Use:     "export FILE [SELECTION]",
		Short:   "Write entries to one tar.zst file",
		Long:    "FILE is replaced only once it is complete, and - is stdout. The exit code is 1 if the call or the keys given have no entry.",
		Example: "  cachier export ci-cache.tar.zst\n  cachier export - --tag build | ssh builder cachier import -",
		Args:    arguments(1, anyNumber),
		RunE: func(c *cobra.Command, args []string) error {
			if c.ArgsLenAtDash() == 0 || args[0] == "" {
				return hint.Errorf("usage: "+c.UseLine(), "export needs a file to write")
			}
			return p.withSelection(func(local upkeep.Local, sel upkeep.Selection) error { return p.export(local, sel, args[0]) })(c, args[1:])
		},
	}
	p.addSettings(c.Flags(), named("sign-key"))
	p.addJSON(c)
	p.takeSelection(c)
	c.ValidArgsFunction = func(c *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) == 0 {
			return completeFiles(c, args, typed)
		}
		return p.completeKeys(c, args, typed)
	}
	return c
}

func (p *program) export(local upkeep.Local, sel upkeep.Selection, path string) error {
	var moved upkeep.Moved
	write := func(f *os.File) (err error) {
		moved, err = local.Export(f, sel)
		if err == nil && moved.Entries == 0 && sel.NamesEntries() {
			return cache.ErrNoEntry
		}
		return err
	}
	if path != stdioName && !isStdout(path) {
		if err := writeAtomically(local, path, write); err != nil {
			return fmt.Errorf("export to %s: %w", path, err)
		}
		return p.printMoved("exported", moved)
	}
	switch {
	case p.json:
		return errors.New("--json can't share stdout with the export")
	case proc.IsTerminal(os.Stdout):
		return hint.Errorf("name a file, or pipe it", "can't write an export to a terminal")
	}
	if err := write(os.Stdout); err != nil {
		return fmt.Errorf("export: %w", err)
	}
	p.Notef("%s", movedText("exported", moved))
	return nil
}

func isStdout(path string) bool { return path == "/dev/stdout" || path == "/dev/fd/1" }

// writeAtomically calls write to fill a temporary file, which replaces the file at path only if write
// succeeds. A device or a FIFO is written directly.
func writeAtomically(local upkeep.Local, path string, write func(*os.File) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return withoutPath(err)
		}
		return errors.Join(write(f), f.Close())
	}
	path, err := filepath.Abs(fsys.FollowLinks(path))
	if err == nil {
		err = local.Open()
	}
	if err != nil {
		return err
	}
	// The temporary name comes from the cache, so that gc removes the file if this process is killed.
	return withoutPath(fsys.WriteAtomic(path, local.Blobs.TempPath(filepath.Dir(path)), 0o600, write))
}

// withoutPath returns the cause inside an *fs.PathError, for a caller whose message names the path
// already. It returns any other error unchanged.
func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func (p *program) importCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "import FILE",
		Short: "Add the entries of a file that export wrote",
		Long: "FILE may be - for stdin. All of it is checked first: one that is cut short or altered leaves the cache as it was. " +
			"An entry is skipped if the cache's entry for that key is at least as fresh.",
		Example:           "  cachier import ci-cache.tar.zst",
		Args:              arguments(1, 1),
		ValidArgsFunction: completeFiles,
		RunE: p.withCache(func(local upkeep.Local, args []string) error {
			moved, err := importFile(local, args[0])
			if err != nil {
				return fmt.Errorf("import %s: %w", args[0], err)
			}
			return p.printMoved("imported", moved)
		}),
	}
	p.addSettings(c.Flags(), named("trust-key", "max-size", "min-free", "entry-size-limit"))
	return p.addJSON(c)
}

func importFile(local upkeep.Local, path string) (moved upkeep.Moved, err error) {
	f := os.Stdin
	if path != stdioName {
		if f, err = os.Open(path); err != nil {
			return moved, withoutPath(err)
		}
		defer f.Close()
	}
	info, err := f.Stat()
	switch {
	case err != nil:
		return moved, withoutPath(err)
	case info.IsDir():
		return moved, errors.New("it is a directory")
	case proc.IsTerminal(f):
		return moved, errors.New("it is a terminal")
	case info.Mode().IsRegular():
		return local.Import(f, info.Size())
	}
	return local.Import(f, 0)
}
