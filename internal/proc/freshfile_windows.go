package proc

import "os"

// IsFreshFile reports false, because no process is adopted here.
func IsFreshFile(*os.File) bool { return false }
