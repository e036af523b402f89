package media

// Talker paces one call's speech into its Stream.
type Talker struct{}

func (t *Talker) wake() {}
