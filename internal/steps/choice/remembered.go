package choice

import (
	"github.com/cachier-cli/cachier/internal/digest"
	"github.com/cachier-cli/cachier/internal/wire"
)

// NameOf returns the name by which a step is known from one build to the next, whatever its inputs.
func NameOf(program string, args []string, dir string) digest.Digest {
	var w wire.Writer
	w.Text("history of a step")
	w.Text(program)
	w.Texts(args)
	w.Text(dir)
	return digest.Of(w.Buf)
}

// RememberedDriver is an unknown program that earlier builds have found to be no use as a step.
type RememberedDriver struct {
	// MayBeTest says that the program is not even followed, unless it surely doesn't use ptrace.
	MayBeTest bool
}

// Drivers has remembered drivers by the names that NameOf gives them.
type Drivers map[digest.Digest]RememberedDriver

// Encode returns the drivers for DecodeDrivers.
func (all Drivers) Encode() []byte {
	var w wire.Writer
	w.Count(len(all))
	for name, driver := range all {
		w.Digest(name)
		w.Bool(driver.MayBeTest)
	}
	return w.Buf
}

// DecodeDrivers reads what Encode wrote.
func DecodeDrivers(p []byte) Drivers {
	all, r := Drivers{}, wire.NewReader(p)
	for range r.Count(len(p), digest.Size) {
		name := r.Digest()
		all[name] = RememberedDriver{MayBeTest: r.Bool()}
	}
	return all
}

// Remember gives the chooser the drivers that earlier builds have found. It does nothing if there are none.
func (c *Chooser) Remember(all Drivers) {
	if len(all) > 0 {
		c.remembered.Store(&all)
	}
}

// Remembered returns the driver that has the given name, if Remember was told of one. It calls name only if it was told of any.
func (c *Chooser) Remembered(name func() digest.Digest) (driver RememberedDriver, known bool) {
	if all := c.remembered.Load(); all != nil {
		driver, known = (*all)[name()]
	}
	return driver, known
}
