import { Fault } from "../wasm/r266.js";

export type FaultListener = (message: string, unsupported: boolean) => void;

/** Runs a call into WebAssembly, and says whether it went without a fault. A trap is passed on. */
export function attempt(call: () => void, onFault: FaultListener): boolean {
  try {
    call();
    return true;
  } catch (error) {
    if (!(error instanceof Fault)) throw error;
    onFault(error.message, error.unsupported);
    error.free();
    return false;
  }
}

/** Receives until more data is needed. Each item is freed after its turn. */
export function receiveAll<T extends { free(): void }>(
  from: { receive(): T | undefined },
  take: (item: T) => void,
  onFault: FaultListener,
): void {
  const receive = (): void => {
    for (let item = from.receive(); item; item = from.receive()) {
      take(item);
      item.free();
    }
  };
  while (!attempt(receive, onFault));
}
