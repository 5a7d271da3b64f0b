package fsys

import "testing"

func TestAnAccessListOfAFilesOwnIsNoticed(t *testing.T) {
	for list, want := range map[string]bool{
		"D:AI(A;ID;FA;;;SY)(A;ID;FA;;;BA)": false,
		"D:(A;;FA;;;SY)(A;;FA;;;BA)":       false, // a directory that hands nothing down
		"D:AI(D;;FR;;;BG)(A;ID;FA;;;SY)":   true,
		"D:PAI(A;;FA;;;SY)":                true,
	} {
		if got := hasOwnRules(list); got != want {
			t.Errorf("%s: got %t", list, got)
		}
	}
}
