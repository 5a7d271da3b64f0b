package engine

import (
	"errors"
	"fmt"
	"os"

	"github.com/cachier-cli/cachier/internal/entry"
	"github.com/cachier-cli/cachier/internal/hint"
	"github.com/cachier-cli/cachier/internal/trace"
)

// checkShareable refuses a traced entry that only the cache that stored it may replay.
func checkShareable(e *entry.Entry) error {
	if e.Base.IsZero() {
		return nil
	}
	set, err := trace.Decode(e.Trace)
	if err != nil {
		return err
	}
	for i := range set.Outputs {
		if out := &set.Outputs[i]; !out.Confined() {
			return fmt.Errorf("its output %q is not confined to the working directory or --root", out.Path)
		}
	}
	return nil
}

// warnOfEmptyTrust speaks up when a CI system has expanded a missing variable to nothing.
func (e *Engine) warnOfEmptyTrust() {
	const variable = "CACHIER_TRUST_KEY"
	if text, set := os.LookupEnv(variable); set && text == "" && len(e.settings.TrustKeys) == 0 {
		e.report.Warn(hint.With(errors.New(variable+" is empty, so no signature is checked"), "give it a file of public keys, or unset it"))
	}
}
