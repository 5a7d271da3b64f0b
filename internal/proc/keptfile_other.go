//go:build !linux

package proc

// RecordFile only calls run, because there is no way here to tell who wrote to a file.
func RecordFile(_ Command, run func() (ended bool)) (unfit string) {
	run()
	return "the file on its standard output can't be watched"
}
