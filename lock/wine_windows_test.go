//go:build wine

package lock

import _ "github.com/cachier-cli/cachier/internal/fsys" // so that t.TempDir can be removed
