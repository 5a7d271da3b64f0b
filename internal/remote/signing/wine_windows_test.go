//go:build wine

package signing

import _ "github.com/cachier-cli/cachier/internal/fsys" // so that t.TempDir can be removed
