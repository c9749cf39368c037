"""The progress bar that training shows on stderr."""

from tqdm import tqdm

from rainscalegan import bars
from rainscalegan.runs.folder import History, best_epoch


class ProgressBar:
    """A bar that starts after the first step, whose slow tracing would distort the estimate."""

    def __init__(self, is_shown: bool) -> None:
        self.is_shown, self.epochs = is_shown, 0
        self.bar: tqdm | None = None

    def show(self, share_done: float, history: History) -> None:
        if not self.is_shown:
            return
        if self.bar is None:
            self.bar = tqdm(
                total=1.0,
                initial=share_done,
                desc="Training",
                bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}",
                smoothing=0,
                mininterval=bars.seconds_between_updates(),
            )
        if len(history) > self.epochs:
            self.epochs, last = len(history), history[-1]
            self.bar.set_postfix_str(
                f"epoch {self.epochs}: CRPS {last['val_crps']:.3g}, LSD {last['val_lsd']:.2f} dB; "
                f"best {best_epoch(history)['epoch']:.0f}",
                refresh=False,
            )
        self.bar.update(share_done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
