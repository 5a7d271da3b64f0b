package config

import "testing"

func TestRedactMessage(t *testing.T) {
	for message, want := range map[string]string{
		`unknown flag "--remot=redis://me:hunter2@h": see help`: `unknown flag "--remot=redis://me:xxxxx@h": see help`,
		"s3://b?api_key=hunter2, then https://hunter2@h":        "s3://b?api_key=xxxxx, then https://xxxxx@h",
		"file:///mnt/me@work is full":                           "file:///mnt/me@work is full",
	} {
		if got := RedactMessage(message); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
