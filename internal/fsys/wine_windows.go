//go:build wine

package fsys

import _ "unsafe" // for linkname

// Wine 8 lacks the call by which os.RemoveAll deletes, and Go keeps an older way
// for its own tests. Only make test-windows sets this tag.
//
//go:linkname deleteTheOldWay internal/syscall/windows.TestDeleteatFallback
var deleteTheOldWay bool

func init() { deleteTheOldWay = true }
