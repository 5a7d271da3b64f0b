//go:build linux && (amd64 || arm64)

package tracer

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/cachier-cli/cachier/internal/trace"
	"github.com/cachier-cli/cachier/internal/trace/record"
)

// none is the index of an argument that a call doesn't have.
const none = -1

// operand says which of a call's arguments name a file. dir, name and flags are the indexes of the directory
// descriptor, the path and the AT_ flags.
type operand struct {
	dir, name, flags int
	noFollow         bool
	skipOpen         bool
}

func named(name int) operand   { return at(cwd, name) }
func opened(fd int) operand    { return at(fd, none) }
func at(dir, name int) operand { return operand{dir: dir, name: name, flags: none} }

// flagsIn gives the index of the argument that may have AT_SYMLINK_NOFOLLOW.
func (o operand) flagsIn(place int) operand { o.flags = place; return o }

// itself says that a final symlink is never followed.
func (o operand) itself() operand { o.noFollow = true; return o }

// unlessOpen says to ignore the call if its path is empty. It then examines an open descriptor, whose file was recorded
// when it was opened.
func (o operand) unlessOpen() operand { o.skipOpen = true; return o }

// in returns the path that the operand names in the stopped call. It reports false if there is no path to record.
func (o operand) in(s *stop) (record.Path, bool) {
	fd, name, ok := unix.AT_FDCWD, "", true
	if o.dir != cwd {
		fd = s.int(o.dir)
	}
	if o.name != none {
		name, ok = s.text(s.args[o.name])
	}
	if !ok || name == "" && o.skipOpen {
		return record.Path{}, false
	}
	p, ok := s.pathAt(fd, name)
	p.NoFollow = o.noFollow || o.flags != none && s.int(o.flags)&unix.AT_SYMLINK_NOFOLLOW != 0
	return p, ok
}

// deed tells the Recorder what a call does to one path.
type deed func(*record.Recorder, record.Path) record.Done

// does returns a handler that applies d to the operand's path.
func (o operand) does(d deed) handler {
	return func(s *stop) exit {
		if p, ok := o.in(s); ok {
			return d(s.rec, p)
		}
		return nil
	}
}

// look returns the deed of a read-only call. The Recorder works out the result of such a call for itself, which saves a
// stop at the call's exit.
func look(note func(*record.Recorder, record.Path)) deed {
	return func(r *record.Recorder, p record.Path) record.Done {
		note(r, p)
		return nil
	}
}

func alter(what record.Attribute) deed {
	return func(r *record.Recorder, p record.Path) record.Done { return r.Alter(p, what) }
}

func list(s *stop) exit { return opened(0).does(look((*record.Recorder).List))(s) }

func enterDir(s *stop) exit {
	if p, ok := named(0).in(s); ok {
		s.rec.Access(p, unix.X_OK)
	}
	return nil
}

func access(o operand, mode int) handler {
	return func(s *stop) exit {
		if p, ok := o.in(s); ok {
			s.rec.Access(p, trace.Permission(s.args[mode]))
		}
		return nil
	}
}

func setTimes(o operand, times int) handler {
	return func(s *stop) exit {
		if s.args[times] == 0 {
			return o.does(alter(record.CurrentTime))(s)
		}
		return o.does(alter(record.ChosenTime))(s)
	}
}

// open returns the handler of a call like openat, given the indexes of its arguments.
func open(dir, name, flags, mode int) handler {
	return func(s *stop) exit { return s.open(at(dir, name), s.args[flags], s.args[mode]) }
}

// openHow handles openat2, which has its flags and mode in a struct open_how.
func openHow(s *stop) exit {
	how := s.memory(s.args[2], unix.SizeofOpenHow)
	if how == nil {
		return nil
	}
	if order.Uint64(how[16:])&unix.RESOLVE_IN_ROOT != 0 { // The other RESOLVE flags only make a lookup fail.
		return unaccountable("opened a file under another root")(s)
	}
	return s.open(at(0, 1), order.Uint64(how), order.Uint64(how[8:]))
}

func (s *stop) open(o operand, flags, mode uint64) exit {
	p, ok := o.in(s)
	if !ok || p.Name == "" {
		return nil
	}
	p.NoFollow = flags&unix.O_NOFOLLOW != 0
	if flags&unix.O_ACCMODE != unix.O_WRONLY && flags&unix.O_PATH == 0 && strings.HasPrefix(p.Name, "/dev/") {
		s.noteDevice(s.thread, p.Name)
	}
	all := func(bits uint64) bool { return flags&bits == bits }
	switch {
	case all(unix.O_PATH):
		s.rec.Examine(p)
	case all(unix.O_TMPFILE): // the file counts if it is ever given a name
		s.rec.Access(p, unix.W_OK)
	case all(unix.O_DIRECTORY):
		s.rec.Access(p, unix.R_OK)
	case all(unix.O_CREAT | unix.O_EXCL):
		return s.rec.Create(p)
	case all(unix.O_TRUNC):
		if !all(unix.O_CREAT) {
			s.rec.Probe(p)
		}
		return s.rec.Overwrite(p, func() uint32 {
			umask, err := s.status("Umask", 8)
			s.inspectionFailed(err)
			return uint32(mode&0o7777) &^ uint32(umask)
		})
	case flags&unix.O_ACCMODE == unix.O_WRONLY:
		p.Appends = all(unix.O_APPEND)
		return s.rec.Edit(p)
	case all(unix.O_CREAT), flags&unix.O_ACCMODE != unix.O_RDONLY:
		p.Appends = all(unix.O_APPEND)
		return s.rec.Update(p)
	default:
		p.ByLoader = flags&unix.O_CLOEXEC != 0 && s.inLoader()
		s.rec.Read(p)
	}
	return nil
}

func link(from, to operand, flags int) handler {
	return func(s *stop) exit {
		source, ok := from.in(s)
		target, both := to.in(s)
		if !ok || !both {
			return nil
		}
		source.NoFollow = flags == none || s.int(flags)&unix.AT_SYMLINK_FOLLOW == 0
		return s.rec.Link(source, target)
	}
}

func rename(from, to operand, flags int) handler {
	return func(s *stop) exit {
		source, ok := from.in(s)
		target, both := to.in(s)
		if !ok || !both {
			return nil
		}
		switch {
		case flags == none || s.int(flags) == 0:
			return s.rec.Rename(source, target, record.Replace)
		case s.int(flags) == unix.RENAME_NOREPLACE:
			return s.rec.Rename(source, target, record.NoReplace)
		case s.int(flags) == unix.RENAME_EXCHANGE:
			return s.rec.Rename(source, target, record.Exchange)
		}
		return unaccountable("renamed a file with flags that cachier doesn't support")(s)
	}
}
