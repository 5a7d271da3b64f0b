package e2e

func setUmask() {}

func awaitForks() {}
