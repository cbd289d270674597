/** Something that is due at a virtual time. Clearing `action` calls it off. */
export interface Appointment {
  readonly time: number;
  readonly order: number;
  action: (() => void) | undefined;
}

/** Appointments, earliest first, and in the order they were made where times are equal. A binary heap. */
export class Agenda {
  private readonly heap: Appointment[] = [];
  private made = 0;

  add(time: number, action: () => void): Appointment {
    const { heap } = this;
    const added: Appointment = { time, order: this.made++, action };
    let at = heap.length;
    while (at > 0) {
      const parent = heap[(at - 1) >> 1] as Appointment;
      if (!precedes(added, parent)) break;
      heap[at] = parent;
      at = (at - 1) >> 1;
    }
    heap[at] = added;
    return added;
  }

  /** Removes and returns the earliest that has not been called off. */
  take(): Appointment | undefined {
    for (;;) {
      const first = this.takeFirst();
      if (first === undefined || first.action !== undefined) return first;
    }
  }

  private takeFirst(): Appointment | undefined {
    const { heap } = this;
    const first = heap[0];
    const last = heap.pop();
    if (last === undefined || last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = at * 2 + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1] as Appointment, heap[child] as Appointment)) child++;
      if (!precedes(heap[child] as Appointment, last)) break;
      heap[at] = heap[child] as Appointment;
      at = child;
    }
    heap[at] = last;
    return first;
  }
}

function precedes(one: Appointment, other: Appointment): boolean {
  return one.time < other.time || (one.time === other.time && one.order < other.order);
}
