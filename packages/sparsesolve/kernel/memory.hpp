// Large arrays. Large pages save most of their page faults and misses of the address cache.
#pragma once

#include <sys/mman.h>

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <mutex>
#include <new>
#include <utility>
#include <vector>

constexpr size_t kPage = size_t(2) << 20;

// For vectors that may grow to gigabytes: what they outgrow goes back to the system at once. New numbers are left
// without a value, so that memory is not written twice.
template <class T>
struct LargePages {
    using value_type = T;

    LargePages() = default;
    template <class U>
    LargePages(const LargePages<U>&) {}
    bool operator==(const LargePages&) const { return true; }
    bool operator!=(const LargePages&) const { return false; }

    T* allocate(size_t count) {
        const size_t bytes = count * sizeof(T);
        if (bytes < kPage) return static_cast<T*>(::operator new(bytes));
        void* data = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (data == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        madvise(data, bytes, MADV_HUGEPAGE);
#endif
        return static_cast<T*>(data);
    }
    void deallocate(T* data, size_t count) {
        if (count * sizeof(T) < kPage) ::operator delete(data);
        else munmap(data, count * sizeof(T));
    }
    template <class U>
    void construct(U* place) {
        ::new (static_cast<void*>(place)) U;
    }
    template <class U, class First, class... Rest>
    void construct(U* place, First&& first, Rest&&... rest) {
        ::new (static_cast<void*>(place)) U(std::forward<First>(first), std::forward<Rest>(rest)...);
    }
};

// A hint that these bytes will soon be written. It changes no contents, and does no harm if they have been freed.
inline void prepare_pages([[maybe_unused]] void* data, [[maybe_unused]] size_t bytes) {
#ifdef MADV_POPULATE_WRITE
    madvise(reinterpret_cast<void*>(reinterpret_cast<size_t>(data) & ~size_t(4095)), bytes, MADV_POPULATE_WRITE);
#endif
}

template <class T>
using LargeVector = std::vector<T, LargePages<T>>;

// Bytes of a fixed number and without initial values, aligned for the vector instructions.
class Memory {
    void* data_ = nullptr;
    size_t bytes_ = 0;

   public:
    Memory() = default;
    explicit Memory(size_t bytes) : bytes_(bytes) {
        size_t unit = bytes > kPage / 4 ? kPage : 128, size = (bytes / unit + 1) * unit;
        if (posix_memalign(&data_, unit, size)) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        if (unit == kPage) madvise(data_, size, MADV_HUGEPAGE);
#endif
    }
    Memory(Memory&& other) noexcept { *this = std::move(other); }
    Memory& operator=(Memory&& other) noexcept {
        std::swap(data_, other.data_), std::swap(bytes_, other.bytes_);
        return *this;
    }
    ~Memory() { std::free(data_); }

    size_t bytes() const { return bytes_; }
    template <class T>
    T* as() const {
        return static_cast<T*>(data_);
    }
};

// Keeps memory from one use to the next, since the system takes as long to supply fresh pages as a replay to fill them.
class Scratch {
    std::unique_ptr<std::mutex> lock_ = std::make_unique<std::mutex>();
    Memory kept_;

   public:
    Memory take(size_t bytes) {
        std::lock_guard guard(*lock_);
        if (bytes > kept_.bytes()) kept_ = Memory(), kept_ = Memory(bytes);
        return std::move(kept_);
    }
    void put_back(Memory memory) {
        std::lock_guard guard(*lock_);
        kept_ = std::move(memory);
    }
};

// Starts to bring an entry into the cache. The index may be out of range.
template <class T>
[[gnu::always_inline]] inline void fetch(const T* entries, size_t index) {
    const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(entries) + index * sizeof(T);
    for (size_t byte = 0; byte < sizeof(T); byte += 64) __builtin_prefetch(reinterpret_cast<void*>(address + byte));
}
