// The texts that have been sent and received. They last as long as the tab.
const mostTexts = 100;

// The statuses that are not the last word on a text.
const unsettled = ['held', 'sent', 'taken by the gateway'];

export class Texts {
  all = []; // oldest first
  revision = 0; // of the last that came on this connection

  #key;

  constructor(user) {
    this.#key = 'texts of ' + user;
    try {
      this.all = JSON.parse(sessionStorage.getItem(this.#key)) ?? [];
    } catch {
      // They are only a history.
    }
    this.all.filter(t => t.status === 'waiting').forEach(t => { t.status = 'not sent'; });
    this.doubt();
  }

  get unread() {
    return this.all.filter(t => t.unread).length;
  }

  // take returns true for a text from somebody else that is new.
  take(text) {
    this.revision = text.revision ?? this.revision;
    const known = this.all.find(t => t.id === text.id);
    if (known) Object.assign(known, { wants_acknowledgement: false }, text);
    else this.all = [...this.all, { ...text, at: Date.now() - (text.age_ms ?? 0), unread: Boolean(text.from) }].slice(-mostTexts);
    this.#save();
    return !known && Boolean(text.from);
  }

  remove(id) {
    this.all = this.all.filter(t => t.id !== id);
    this.#save();
  }

  // doubt is for when the handset that sent the texts is gone, so no more news of them will come.
  doubt() {
    this.all.filter(t => unsettled.includes(t.status)).forEach(t => { t.status = 'unconfirmed'; });
  }

  markSeen() {
    if (this.unread === 0) return;
    this.all.forEach(t => { t.unread = false; });
    this.#save();
  }

  #save() {
    try {
      sessionStorage.setItem(this.#key, JSON.stringify(this.all));
    } catch {
      // The storage is full. They are still on the screen.
    }
  }
}
