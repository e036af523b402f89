package account

import "time"

// WishKey follows a request that did not open, and may be under a key that we do not hold.
func (a *Account) WishKey(now time.Time) { a.wishKey(now) }
